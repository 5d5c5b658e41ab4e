"""The names of the months in the main European languages, and the words that stand around them."""

import unicodedata
from functools import lru_cache

_NAMES = {
    "Jan": "january januar janner janvier enero gennaio janeiro januari styczen stycznia",
    "Feb": "february februar fevrier febrero febbraio fevereiro februari luty lutego",
    "Mar": "march marz maerz mrz mars marzo marco maart mrt marts marzec marca",
    "Apr": "april avril abril aprile kwiecien kwietnia",
    "May": "may mai mayo maggio maio mei maj maja",
    "Jun": "june juni juin junio giugno junho czerwiec czerwca",
    "Jul": "july juli juillet julio luglio julho lipiec lipca",
    "Aug": "august aout agosto augustus augusti sierpien sierpnia",
    "Sep": "september septembre septiembre settembre setembro wrzesien wrzesnia",
    "Oct": "october oktober octobre octubre ottobre outubro pazdziernik pazdziernika",
    "Nov": "november novembre noviembre novembro listopad listopada",
    "Dec": "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia",
}
"""Without accents: English, German, French, Spanish, Italian, Portuguese, Dutch, the Scandinavian
languages and Polish. An abbreviation is the start of a name."""
_SHORTEST_ABBREVIATION = 3
_LINKING_WORDS = ("of", "at", "de", "del", "a", "as", "las", "alle", "um", "om", "kl", "den", "r")
"""As in "2 de enero de 2025", or before a time of day."""
_PARTS_OF_A_DATE = 3


def in_english(words: list[str]) -> list[str]:
    """The words of a date that names its month, as a day, an English month and a year.

    Words that name no month stay as they are.

    >>> in_english(["mar", "2", "de", "enero", "de", "2024"]), in_english(["Woche", "5"])
    (['2', 'Jan', '2024'], ['Woche', '5'])
    """
    if not any(map(_month_named, words)):
        return words
    words = [word for word in words if _plain(word) not in _LINKING_WORDS]
    while len(words) > _PARTS_OF_A_DATE and words[0].isalpha():  # the day of the week
        if not any(map(_month_named, words[1:])):
            break
        words = words[1:]
    return [_month_named(word) or word for word in words]


@lru_cache(1024)
def _month_named(word: str) -> str | None:
    """The month that a word names or abbreviates. "jui" could be two, and so is none."""
    start = _plain(word)
    if len(start) < _SHORTEST_ABBREVIATION:
        return None
    months = [month for month, names in _NAMES.items() if f" {start}" in f" {names}"]
    return months[0] if len(months) == 1 else None


def _plain(word: str) -> str:
    """In small letters, without accents."""
    letters = unicodedata.normalize("NFKD", word.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
