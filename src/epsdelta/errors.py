"""The errors that a user is meant to read."""


class EpsdeltaError(Exception):
    """A failure with a plain explanation. Commands print it and exit with status 1."""


class ProblemError(EpsdeltaError, ValueError):
    """The input is wrong. Commands exit with status 2."""


class InfeasibleError(EpsdeltaError):
    """No simulation relation exists within the requested limits."""


class CertificateError(EpsdeltaError):
    """A relation or a bound failed its re-check."""
