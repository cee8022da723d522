"""Words that tell what a column holds. They decide only what its cells leave open."""

import re

ARM = "arm variant version group treatment action ad page"
NAME = f"{ARM} id name"
OUTCOME = "outcome result response reward"
SUCCESS = "success click conversion converted purchase order win hit signup sale open"
FAILURE = "failure fail failed miss loss lost"
TRIALS = "trial impression attempt visitor visit view session user sent shown n total size"
COUNT = "n count freq frequency tally number num total weight cases"
IDENTIFIER = "id index respondent participant"
INDEX = f"{IDENTIFIER} row round step t no nr unnamed day date week month year time timestamp"


def has_word(name: str, words: str) -> bool:
    """Whether one of `words`, or its plural, is a word of `name`."""
    own = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    return any(word + end in own for word in words.split() for end in ("", "s", "es"))
