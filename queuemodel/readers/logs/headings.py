"""What the heading of a column says about it."""

import re

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
UNIT_WORDS = {
    "ns": r"ns|nsecs?|nanos(econds?)?",
    "us": r"[u\u00b5\u03bc]s|usecs?|micros(econds?)?",
    "ms": r"ms|msecs?|millis(ec(ond)?s?)?",
    "s": r"s|secs?|seconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"days",
}


class Heading:
    """Matches headings with one of these words in them, or with `alone`, those that are nothing more."""

    def __init__(self, words: str, alone: bool = False) -> None:
        self.pattern = re.compile(words if alone else rf"(.* )?({words})( .*)?")

    def __call__(self, heading: str) -> bool:
        return bool(self.pattern.fullmatch(in_words(heading)))


def unit_named(name: str) -> str | None:
    """ "Seconds" is "s". None for what is no known unit."""
    word = "days" if name.lower() == "day" else name.lower()
    return next((unit for unit, words in UNIT_WORDS.items() if re.fullmatch(f"{unit}|{words}", word)), None)


def in_words(heading: str) -> str:
    """ "startTime_ms" becomes "start time ms"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]))).lower()


GAPS = Heading(r"\w*(inter ?arrival|gap|delta)\w*|iat|dt")
TIMES = Heading(r"time ?stamps?|times?|date ?times?|dates?|ts|t|epoch|arrival|arrived|created|submitted|received")
SURELY_TIMES = Heading(r"time ?stamps?|date ?times?|dates?|ts|epoch|arrival times?|arrived|created|submit\w*|start")
THE_TIME = Heading(r"(time ?stamps?|times?|date ?times?|ts|t)( [mnu]?s| sec| seconds| utc)?", alone=True)
ARRIVAL_TIMES = Heading(r"arriv\w*|submi\w*|creat\w*|receiv\w*|enqueue\w*|entry")
STARTS, ENDS = Heading(r"start\w*|begin\w*|pickup"), Heading(r"end\w*|finish\w*|stop\w*|complet\w*|exit|dropoff")
DAYS = Heading(r"date|day|datum|fecha")
PARTS_OF_A_CLOCK = [Heading(words, alone=True) for words in ("hour( of day)?|hr", "minute|min", "second|sec")]
BINS = Heading(r"(time )?(slot|bin|period|interval|second|minute|hour|day)( start| number| index)?", alone=True)
DURATIONS = Heading(
    r"service\w*|duration\w*|latency|elapsed|runtime|taken|aht"
    r"|(response|request|processing|exec\w*|run|ser|talk|handl\w*|hold\w*|inference|wait\w*|queue|q) time"
)
SERVICE_TIMES = Heading(r"service\w*|duration\w*")
COUNTS = Heading(r"counts?|arrivals|packets")
_COUNTED = r"(arrival|request|call|packet|hit|event|view|pageview|job|message|customer|visit|order|querie)"
NUMBERS_OF_ARRIVALS = Heading(
    rf"counts?|cnt|n|((n|num|no|number|total|count)( of)? )?{_COUNTED}s( offered| received| per \w+)?"
    rf"|{_COUNTED}s? (counts?|volume)",
    alone=True,
)
FLOW_SIZES = Heading(r"packets?")  # of a flow, if the rows are no bins
BATCH_SIZES = Heading(r"(batch|bulk)( ?(size|len|length))?|bs", alone=True)
SIZES_AND_NAMES = Heading(r"\w*bytes?|size|len|length|tokens?|status|code|port|ids?|no|index|idx|seq\w*|unnamed \d+")


def values_of(heading: str) -> str | None:
    """What a column of arrivals with this heading holds."""
    if GAPS(heading):
        return "interarrivals"
    if TIMES(heading) and not DURATIONS(heading) and not NUMBERS_OF_ARRIVALS(heading):
        return "timestamps"
    return "counts" if COUNTS(heading) or NUMBERS_OF_ARRIVALS(heading) else None


def unit_of(heading: str) -> str | None:
    last = in_words(heading).rpartition(" ")[2]
    return next((unit for unit, words in UNIT_WORDS.items() if re.fullmatch(words, last)), None)
