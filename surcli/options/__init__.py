"""Every option, declared once. Nothing here imports a numerical library, so the command line starts quickly."""

from surcli.options import arguments, output  # noqa: F401  (`mention` knows an option once it is declared)
from surcli.options.declaration import mention

__all__ = ["mention"]
