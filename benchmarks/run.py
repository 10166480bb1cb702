"""Run the benchmarks, or those named as arguments, and write their tables into docs/benchmarks.md."""

import re
import sys
from importlib import import_module
from pathlib import Path

from common import in_fresh_process

from epsdelta.storage.atomic import write_text

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
SECTION = r"(<!-- {0} -->\n).*?(<!-- end -->)"


def measure(name):
    return import_module(name).measure()


def main():
    known = [
        name for name in re.findall(r"<!-- (\w+) -->", PAGE.read_text(encoding="utf-8")) if name != "end"
    ]
    for name in sys.argv[1:] or known:
        if name not in known:
            raise SystemExit(f"There is no benchmark {name!r}. Choose from: {', '.join(known)}.")
        figures = in_fresh_process(measure, name)
        print(f"{name}\n{figures}\n", flush=True)
        page = PAGE.read_text(encoding="utf-8")
        write_text(
            PAGE, re.sub(SECTION.format(name), rf"\g<1>{figures}\n\g<2>", page, count=1, flags=re.DOTALL)
        )


if __name__ == "__main__":
    main()
