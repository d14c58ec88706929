"""Every option, declared once. Nothing here imports a numerical library, so the command line starts quickly."""

from surcli.base.options import arguments, output  # noqa: F401  (`mention` knows an option once it is declared)
from surcli.base.options.declaration import mention

__all__ = ["mention"]
