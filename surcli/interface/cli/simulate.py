from pathlib import Path

import surcli
from surcli.base.options import mention
from surcli.base.options.arguments import SimulateArguments
from surcli.base.options.checks import invalid_option, require
from surcli.base.options.output import SimulateOutput
from surcli.base.options.simulation import Designs
from surcli.interface.cli import output_files
from surcli.interface.cli.delivery import deliver, frame_format


def simulate(given: SimulateArguments, output: SimulateOutput) -> None:
    """Run a Monte Carlo study, or write one simulated panel.

    \b
    Examples:
      sur simulate --design band --n 10,20 --t 50 --reps 10
      sur simulate --preset ridge-short --reps 2 --checkpoint ridge.jsonl
      sur simulate --design band --n 50 --t 100 --panel - | sur estimate -
    """
    if output.panel is not None or output.truth is not None:
        _write_panel(given, output)
        return
    if given.checkpoint:
        output_files.check_targets(filter(None, (Path(given.checkpoint), output.output, output.plot)), [])
    deliver(lambda progress: surcli.simulate(**vars(given), progress=progress), output)


def _write_panel(given: SimulateArguments, output: SimulateOutput) -> None:
    """The first replication of the study with this design and seed."""
    from surcli.commands.simulation.designs import draw
    from surcli.commands.simulation.panel_files import panel_frames
    from surcli.commands.simulation.plan import plan_cells
    from surcli.interface.report.render.data_files import frame_bytes

    for_study = [name for name in given.given(SimulateArguments) if name not in (*given.given(Designs), "seed")]
    for_study += [name for name in ("format", "output", "plot") if getattr(output, name) not in (None, "csv")]
    if for_study:
        raise invalid_option(f"{mention(for_study[0])} applies to a study, not to --panel or --truth.")
    paths = {"--panel": output.panel, "--truth": output.truth}
    cells = plan_cells(given)
    require(len(cells) == 1, "--panel writes one data set: give one --design, one --n and one --t.")
    output_files.check_targets(filter(None, paths.values()), [])
    frames = zip(paths.items(), panel_frames(draw(cells[0], given.seed, 0)), strict=True)
    output_files.write_all(
        {path: frame_bytes(frame, frame_format(path, name)) for (name, path), frame in frames if path}
    )
