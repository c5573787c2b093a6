"""The names that people give their columns."""

import functools
import re
import unicodedata
from collections.abc import Iterable


def _words(text: str) -> tuple[str, ...]:
    return tuple(name.replace("_", " ") for name in text.split())


# For each role, its names in order of preference. Two columns with names of one rank are a question.
ROLES = {
    "catch": [
        _words("catch catches"),
        _words(
            "caught removed removals captured captures fish_caught animals_caught total_catch yield landings"
        ),
        _words("count counts number n num fish animals individuals"),
    ],
    "effort": [
        _words("effort"),
        _words("eff"),
        _words("trap_nights trapnights trap_days net_nights net_hours man_hours person_hours"),
        _words("traps nets hooks pots seconds minutes hours duration shock_time shocking_time"),
    ],
    "pass": [_words("pass passes"), _words("run shock sweep haul removal occasion")],
    "ch": [_words("ch"), _words("history histories capture_history encounter_history caphist cap_hist eh")],
    "freq": [_words("freq"), _words("frequency frequencies count counts"), _words("n animals individuals")],
    "lost": [_words("lost dead died killed mortality not_released")],
    "id": [
        _words("id"),
        _words("tag pit pit_tag band ring ear_tag"),
        _words("animal individual ind fish bird mark"),
    ],
    "occasion": [
        _words("occasion occ"),
        _words("session event sample visit survey period round night secondary"),
    ],
    "date": [_words("date datetime date_time timestamp capture_date date_caught sample_date survey_date")],
    "caught": [_words("caught"), _words("catch captured captures n")],
    "unmarked": [_words("unmarked"), _words("new u unbanded untagged first_captures newly_marked")],
    "recaptured": [_words("recaptured recaptures recaps recap"), _words("m marked")],
    "times": [_words("times times_caught times_captured nbcap k"), _words("captures")],
    "animals": [_words("animals individuals f"), _words("freq frequency count counts n")],
    "trap": [
        _words("trap detector"),
        _words("station stake camera trap_station camera_station snag"),
        _words("net location site point"),
    ],
    # The roles below are told by `kind`, or by the layout that has them.
    **{role: [] for role in ("site", "species", "tags", "seen", "recapture", "marked", "released")},
    **{role: [] for role in ("passes_made", "x", "y")},
}
PLACES = _words(
    "site species stream river creek lake pond pool reach station section location locality plot grid "
    "transect unit taxon spp sp group waterbody population area colony"
)
CLASSES = _words("year season month date sample survey visit age sex size stage")  # which may split a site
TIMES = _words("time day week month year order")
REMARKS = _words("note notes comment comments remark remarks")
TOTALS = _words("total sum")
TRAITS = _words("sex male female age adult juvenile")

_KNOWN = {name for ranks in ROLES.values() for rank in ranks for name in rank}
_KNOWN |= {*PLACES, *CLASSES, *TIMES, *REMARKS, *TOTALS, *TRAITS}
_ORDINALS = _words("first second third fourth fifth sixth seventh eighth ninth tenth")
_UNIT = re.compile(r"(?<=\S)\s*(\([^()]*\)|\[[^\[\]]*\])")
_BEFORE = re.compile(r"^(no|nr|num|number|n)( of)? (?=.)")
_AFTER = re.compile(r"(?<=.) ?\b(no|nr|num|number|name|code|id)$")


def folded(cell: str) -> str:
    """The form in which two spellings of one name are equal."""
    return " ".join(cell.casefold().split())


def as_label(cell: str) -> str:
    """The same for a site or a species, whose letters may also be full-width or end in a full stop."""
    return folded(cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).removesuffix(".") or cell


def spaced(name: str) -> str:
    """A name as words in lower case, without its unit."""
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _UNIT.sub("", name[:200]))
    return " ".join(re.sub(r"[\W_]+", " ", words.casefold()).split())


@functools.lru_cache(maxsize=2**16)
def plain(name: str) -> str:
    """A name without its case, punctuation, unit or filler: `Tag No.` is `tag`."""
    words = spaced(name)
    squeezed = words.replace(" ", "")
    forms = [words, squeezed, _AFTER.sub("", words).strip(), _BEFORE.sub("", words)]
    forms += [squeezed.removesuffix(end) for end in ("id", "no", "name", "number")]
    forms += ["effort"] if "effort" in words and not re.search(r"\bper\b|cum|\d|/", f"{words} {name}") else []
    forms += ["catch"] if re.fullmatch(r"catch (in )?(kg|g|t|lbs?|n|pounds|tonnes|numbers)", words) else []
    return next((form for form in forms if form in _KNOWN), words)


def unit(name: str) -> str:
    """What a name has in brackets."""
    return match[1][1:-1].strip().casefold() if (match := _UNIT.search(name[:200])) else ""


def is_known(name: str) -> bool:
    return plain(name) in _KNOWN


@functools.lru_cache(maxsize=2**16)
def numbered(name: str) -> tuple[str, tuple[int, ...]]:
    """A name's stem and its numbers: `Pass 2`, `2nd pass` and `second pass` are all `pass` and 2."""
    words = [str(_ORDINALS.index(word) + 1) if word in _ORDINALS else word for word in spaced(name).split()]
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", " ".join(words))
    return "".join(re.sub(r"\d", "", text).split()), tuple(map(int, re.findall(r"\d+", text)))


def series(names: Iterable[str]) -> dict[str, list[str]]:
    """The numbered names, by stem."""
    found: dict[str, list[str]] = {}
    for name in names:
        stem, numbers = numbered(name)
        if numbers:
            found.setdefault(stem, []).append(name)
    return found
