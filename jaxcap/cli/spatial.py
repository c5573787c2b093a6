"""`jaxcap spatial`."""

from pathlib import Path
from typing import Annotated, Any

from jaxcap.cli import options
from jaxcap.cli.options import flag
from jaxcap.core.errors import DataError

_LAYOUTS = "It holds a log of id, occasion or date, and trap or x and y; or is secr's file of captures."


@options.with_shared_flags
def spatial(
    analysis: options.Choice,
    reading: options.Reading,
    trapping: options.Trapping,
    file: Annotated[Path | None, options.file_argument(_LAYOUTS)] = None,
    detection: list[str] | None = flag("NAME", "halfnormal (the default), hazard_halfnormal or exponential."),
    g0: list[str] | None = flag(
        "FORMULA", 'The height of that curve, such as "~ behaviour + sex". Repeat it to compare models.'
    ),
    sigma: list[str] | None = flag("FORMULA", "The same for its width."),
    density: list[str] | None = flag(
        "FORMULA", 'How density varies over the surveys or the mask, such as "~ year".'
    ),
    mask: str | None = flag(
        "FILE", "The habitat, as cells with x, y and any covariates. By default a mask is made."
    ),
    buffer: float | None = flag(
        "METRES", "How far that mask reaches from the traps. By default, far enough."
    ),
    mask_spacing: float | None = flag("METRES", "The side of its cells. By default, small enough."),
    region: float | None = flag("HA", "Give the number of animals in a region of this area."),
    per_area: float | None = flag("HA", "The area that density is for: 100 is a square km. 1 by default."),
    level: float = options.LEVEL,
) -> None:
    """Estimate density from where the animals were caught."""
    if (file is None) == (analysis.example is None):
        raise DataError(
            "Give the data in one way: a FILE with its --traps or --grid, or --example simulated-mice."
        )

    from jaxcap.cli.analyse import check_flags, check_spared, example, named, show
    from jaxcap.core.system.progress import bar
    from jaxcap.data import SpatialCaptures
    from jaxcap.io.read import read

    check_flags(analysis, reading, file, trapping)
    check_spared([*(analysis.out or []), analysis.plot], trapping.traps, mask)
    if file is not None:
        data = read(file, "spatial", **vars(reading), **vars(trapping))
    else:
        data = named(
            "spatial",
            analysis.example,
            example(analysis.example, SpatialCaptures),
            ["These data are simulated."],
        )

    from jaxcap.analysis.compare import compare
    from jaxcap.analysis.fit import fit

    formulas = {"detection": detection, "g0": g0, "sigma": sigma, "density": density}
    own: Any = {name: x if x[1:] else x[0] for name, x in formulas.items() if x}
    is_a_set = analysis.compare or any(isinstance(x, list) for x in own.values())
    own |= {
        "mask": mask,
        "buffer": buffer,
        "mask_spacing": mask_spacing,
        "region": region,
        "per_area": per_area,
    }
    with bar("Estimating"):
        result = (compare if is_a_set else fit)(
            data, analysis.method, level=level, **{name: x for name, x in own.items() if x is not None}
        )
    show(result, analysis)
