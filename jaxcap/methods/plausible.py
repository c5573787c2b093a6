"""The row of the default answer: when it is the default, what it assumes, and what is said of it."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core import limits, text
from jaxcap.core.errors import DataError, check_whole
from jaxcap.data import Frequencies, OccasionCounts
from jaxcap.data.convert import as_removals
from jaxcap.data.weighed import unit_of_mass
from jaxcap.methods import families, notes
from jaxcap.methods.base import Family, Method
from jaxcap.methods.sources import JAXCAP
from jaxcap.output.summary import datasets
from jaxcap.plausible.many import Found, Study
from jaxcap.plausible.models import Captures, Catches, TimesCaught
from jaxcap.plausible.options import HIGHEST_CV, MAX_CV, check_ordered, checked_cv
from jaxcap.plausible.tallies import KINDS, on_occasions, tally_of

NAME = "plausible"
_PRESSING = 0.75  # a posterior mean CV over this share of `max_cv`
_NEARLY_ALIKE = 0.01  # a limit so low says that the animals are alike
_LARGER_BY = 0.3  # which from the default gives the CV of streams where electrofishing falls off steeply
_SAMPLED_ONCE = "This site had one pass or occasion, so its N rests on the other sites."
_SWINGS = "The catches swing much from pass to pass, and the interval is widened for that."


class Options(NamedTuple):
    max_cv: float = MAX_CV
    ordered: bool = True
    occasions: int | None = None  # on which frequencies were gathered

    @classmethod
    def checked(cls, max_cv: Any = MAX_CV, ordered: Any = True, occasions: Any = None) -> "Options":
        if occasions is not None:
            occasions = check_whole("The number of occasions", occasions, 1, limits.OCCASIONS)
        return cls(float(checked_cv(max_cv, "The greatest CV")), check_ordered(ordered), occasions)

    @property
    def responds(self) -> bool:
        """Frequencies keep no order, so they can show no response."""
        return self.ordered and self.occasions is None

    @property
    def larger(self) -> "Options":
        return self._replace(max_cv=min(round(self.max_cv + _LARGER_BY, 2), HIGHEST_CV))

    def is_pressed_by(self, found: Found) -> bool:
        return found.cv > _PRESSING * self.max_cv > _NEARLY_ALIKE


def study_of(data: Any, max_cv: float = MAX_CV, ordered: bool = True, occasions: int | None = None) -> Study:
    """It stands as the row's estimator, so it takes all the row's options."""
    tally = tally_of(data, NAME)
    if np.ndim(data.invalid):
        raise DataError("This takes one data set, not a batch. Use jaxcap.Sites, or jaxcap.plausible_range.")
    if data.invalid:
        raise DataError("The data hold a value that is negative or not finite.")
    if occasions is not None and isinstance(data, Frequencies) and isinstance(tally, TimesCaught):
        if (most := len(np.trim_zeros(tally.animals[0], "b"))) > occasions:
            raise DataError(f"An animal was caught {most} times, which {occasions} occasions cannot give.")
        tally = on_occasions(tally, occasions)
    return Study(tally, unit_of_mass(data) is not None)


@functools.cache
def row(family: Family) -> Method:
    return Method(
        family,
        NAME,
        study_of,
        "averaged",
        "The default: a posterior over the ways in which animals may differ",
        (JAXCAP,),
        is_posterior=True,
        reads=as_removals if family.name == families.REMOVAL.name else None,
    )


def handles(data: Any, family: Family) -> bool:
    """Not counts by occasion with losses, which do not say whether the animals that got no mark died."""

    def is_plain(one: Any) -> bool:
        has_losses = isinstance(one, OccasionCounts) and np.any(one.lost_early)
        return isinstance(one, KINDS) and (family.name == families.REMOVAL.name or not has_losses)

    found = datasets(data)
    return family.extent == "one" and bool(found) and all(map(is_plain, found))


def check_occasions(data: Any, family: Family, options: Options) -> None:
    """Taken for continuous time, the frequencies of a few occasions would give too high an N."""
    if family.name == families.CLOSED.name and isinstance(data, Frequencies) and options.occasions is None:
        raise DataError(
            "Frequencies need the number of occasions: give --occasions, or occasions=. If the animals were "
            "caught one by one, use jaxcap continuous."
        )


def takes(options: dict[str, Any]) -> bool:
    """Whether these options of `fit`, less those of a survey, leave the default as it is."""
    idle = {"bootstrap": (None, 0), "interval": ("default",), "scheme": (None,), "drop_above": (None,)}
    own = (*Options._fields, "seed", "level")
    return all(name in own or (name in idle and x in idle[name]) for name, x in options.items())


def for_losses(data: Any, family: Family) -> str | None:
    """The default for counts by occasion that it does not handle."""
    found = datasets(data)
    if family.name != families.CLOSED.name or not found or handles(data, family):
        return None
    if not isinstance(found[0], OccasionCounts):
        return None
    return "chapman" if all(one.caught.shape[-1] == 2 for one in found) else "schnabel"


def assumes(kind: type, options: Options) -> str:
    """To follow "It assumes that"."""
    differ = f"animals that differ in how easily they are caught (a CV up to about {options.max_cv:g})"
    allowed = [differ] * (options.max_cv > 0)
    allowed += ["passes that differ a little"] * (kind is Catches)
    allowed += ["occasions that differ", *["a response to capture"] * options.responds] * (kind is Captures)
    words = "no animal came or went" + f" and that {notes.ALIKE}" * (options.max_cv == 0)
    words += " and that being caught changed none" * (kind is TimesCaught)
    listed = " and for ".join(filter(None, [", for ".join(allowed[:-1]), *allowed[-1:]]))
    return f"{words}, and allows for {listed}" if allowed else words


def _why_weak(study: Study) -> str:
    if isinstance(tally := study.tally, Catches):
        rates = tally.catch[tally.effort > 0] / tally.effort[tally.effort > 0]
        falls = np.arange(len(rates)) @ (rates - rates.mean()) < -1e-9 * rates.sum()
        return "More passes would help." if falls else "The catch did not fall."
    return "More recaptures would help." if tally.recaptures[0] else "No animal was caught twice."


def _lack(study: Study) -> str:
    if not study.tally.seen[0] > 0:
        return notes.NOTHING_CAUGHT
    return notes.ONE_PASS if isinstance(study.tally, Catches) else notes.ONE_OCCASION


def about_limit(found: Found, options: Options, larger: Callable[[], Found] | None = None) -> list[str]:
    """Where the data press on `max_cv`. `larger` gives the answer with a larger one."""
    if not options.is_pressed_by(found):
        return []
    words, flag = "The animals may differ more than this allows for", f"--max-cv {options.larger.max_cv:g}"
    if options.larger == options:
        return [f"{words}."]
    if larger is None:
        return [f"{words}, and N is then larger. {flag} shows by how much."]
    other = larger()
    return [f"{words}. {flag} gives {text.count(round(other.N))} ({text.span(*other.ci)})."]


def said(study: Study, found: Found) -> list[str]:
    """Of one site. That it is weak comes first."""
    if math.isnan(found.N):
        return [_lack(study)]
    if not study.tally.seen[0] > 0:
        return ["Nothing was caught, so this site counts as 0 in the total."]
    if not study.tally.can_tell[0]:
        return [*[notes.SAY_LITTLE] * found.weak, _SAMPLED_ONCE]
    words = [f"{notes.SAY_LITTLE} {_why_weak(study)}"] * found.weak
    if study.is_weight:
        words.append(notes.NO_SCATTER if math.isnan(found.se) else notes.BY_SCATTER)
    return words + [_SWINGS] * found.swings
