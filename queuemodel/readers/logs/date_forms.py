"""The ways in which dates are written. The patterns serve Python's `re` and pyarrow's RE2 alike."""

import re
from itertools import product

MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
DAYS = (
    r"\d{4}[./-]\d\d?[./-]\d\d?\.?",
    r"\d\d?(?:[/-]|\. ?)\d\d?(?:[/-]|\. ?)(?:\d{4}|\d\d)\.?",
    rf"\d{{1,4}}\.?[ /-]?{MONTH},?[ /-]?\d{{1,4}}",
    rf"{MONTH}[ /-]+\d\d?,?[ /-]\d{{2,4}}",
)
DAY = re.compile(rf"(?i){WEEKDAY}(?:{'|'.join(DAYS)})")
DAY_BEFORE_A_CLOCK = re.compile(rf"(?i){WEEKDAY}(?:{'|'.join(DAYS)}|{MONTH} +\d\d?|[\d./-]{{1,10}})")
CLOCK = r"(?P<hour>\d{1,6}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
HALF_DAY, ZONE = r"[AaPp]\.?[Mm]\.?", r"[Zz]|[A-Z]{3,5}|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?(?: [A-Z]{3,5})?"
MOMENT = re.compile(
    r"\[?(?:(?P<day>[^:\[]*?\d)\.?(?:[Tt:_-]|,? +| at | - ))??"
    rf"{CLOCK}[ \xa0{chr(0x202F)}]?(?P<half>{HALF_DAY})? ?(?P<zone>{ZONE})?(?P<year> \d{{4}})?\]?"
)
ELAPSED = re.compile(rf"(?P<day>\d+) days?,? {CLOCK}")  # as pandas and Python print a duration
AFTER_THE_CLOCK = re.compile(rf"{HALF_DAY}|[-+]\d\d:?\d\d\]?|UTC|GMT|[A-Z]{{1,2}}[ESD]T")
CLOCK_FORMAT = re.compile(r"(?:[T:_-]|,? +|^)%[HI]:%M(?::%S(?:[.,]%f)?)? ?(?:%p)? ?(?:%[zZ]|Z|UTC|GMT)?$")

# The orders of year, month and day that are met. With points the day never follows the month.
ORDERS = ("Ymd", "mdY", "dmY", "mdy", "dmy", "ymd", "dbY", "bdY", "Ybd", "dby", "bdy", "bd")
DIGITS_ONLY = {8: ["%Y%m%d", "%d%m%Y", "%m%d%Y"], 6: ["%y%m%d", "%d%m%y", "%m%d%y"]}


def day_formats(day: str) -> list[str]:
    """The formats, as `strptime` takes them, in which this day might be written."""
    if day.isdecimal():
        return DIGITS_ONLY.get(len(day), [])[: 1 if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", day) else None]
    pieces = re.split(r"(\d+|[^\W\d]+)", day.replace("%", "%%"))
    words, between = pieces[1::2], pieces[0::2]
    if len(words) not in (2, 3, 4):
        return []
    formats = []
    for codes in product(*map(_possible_codes, words)):
        order = "".join(codes).replace("B", "b").lstrip("aA")
        if order in ORDERS and not (between[1].startswith(".") and order in ("mdY", "mdy", "ymd")):
            formats.append(between[0] + "".join(f"%{code}{gap}" for code, gap in zip(codes, between[1:], strict=True)))
    return formats


def _possible_codes(word: str) -> str:
    if not word.isdecimal():
        return "aAbB"
    return "Y" if len(word) == 4 else "dmy"


def day_part(date_format: str) -> str | None:
    """The format without its time of day; None if that is not written with colons, hours first."""
    day = CLOCK_FORMAT.sub("", date_format.strip("[]"))
    return None if re.search(r"%[HIMSf]", day) else day
