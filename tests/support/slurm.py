"""A one-node Slurm on loopback, from Debian's packages."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

# Job steps do not inherit SLURM_CONF, so the configuration has to lie at the default path.
CONFIGURATION = Path("/etc/slurm/slurm.conf")

_TEMPLATE = """\
ClusterName=epsdelta
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={state}/munge.socket
StateSaveLocation={state}/controller
SlurmdSpoolDir={state}/node
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
JobCompType=jobcomp/filetxt
JobCompLoc={state}/completed.txt
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


class AlreadyConfigured(RuntimeError):
    pass


def refuse_if_configured(configuration, environment):
    """Debian's packages bring only plugstack files. A configuration may also come from a server."""
    signs = [configuration, configuration.with_name("slurmdbd.conf"), Path("/run/slurm/conf/slurm.conf")]
    found = [str(path) for path in signs if os.path.lexists(path)]
    found += [name for name in ("SLURM_CONF", "SLURM_CONF_SERVER") if name in environment]
    if found:
        raise AlreadyConfigured(f"This machine has a Slurm configuration ({found[0]}), which is left alone.")


@contextmanager
def one_node_cluster():
    """Yield the file in which Slurm lists its finished jobs."""
    refuse_if_configured(CONFIGURATION, os.environ)
    if os.geteuid() != 0 or not all(map(shutil.which, ("munged", "slurmctld", "slurmd", "sbatch"))):
        raise RuntimeError("This needs root, and the packages munge, slurm-client, slurmctld and slurmd.")
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        raise RuntimeError("Slurm listens at the host name's address, which must be a loopback one.")
    with ExitStack() as stack:
        state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        state.chmod(0o755)
        host, (controller_port, node_port) = socket.gethostname().partition(".")[0], _free_ports(2)
        with CONFIGURATION.open("x") as file:
            stack.callback(CONFIGURATION.unlink)
            file.write(
                _TEMPLATE.format(host=host, state=state, controller_port=controller_port, node_port=node_port)
            )

        (state / "munge.key").touch(0o600)
        (state / "munge.key").write_bytes(os.urandom(128))
        files = [f"--{name}-file={state}/munge.{name}" for name in ("key", "pid", "seed")]
        stack.enter_context(
            _daemon(state, "munged", "--foreground", f"--socket={state}/munge.socket", *files)
        )
        _wait_for((state / "munge.socket").exists, state)
        stack.enter_context(_daemon(state, "slurmctld", "-D"))
        stack.enter_context(_daemon(state, "slurmd", "-D"))
        _wait_for(lambda: _ask("sinfo", "--noheader", "--format=%T") == "idle", state)
        stack.callback(_wait_for, lambda: not _ask("squeue", "--noheader"), state)
        stack.callback(_ask, "scancel", "--partition=main")
        yield state / "completed.txt"


def _free_ports(count):
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


@contextmanager
def _daemon(state, *command):
    with (
        (state / f"{command[0]}.log").open("w") as log,
        subprocess.Popen(command, stdout=log, stderr=log) as process,
    ):
        try:
            yield
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()


def _ask(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.strip()


def _wait_for(condition, state):
    deadline = time.monotonic() + 90
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("\n".join(log.read_text() for log in state.glob("*.log")))
        time.sleep(0.3)
