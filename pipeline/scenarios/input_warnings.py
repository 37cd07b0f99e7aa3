"""What a user should know about a case and its tables before they are solved."""

from pipeline.formats.common.case_checks import RATING_ADVICE
from pipeline.options import Options
from pipeline.records.case import Case


def input_warnings(case: Case, options: Options) -> tuple[str, ...]:
    """The case's warnings, less the one on ratings if an option supplies them."""
    texts = [text for text in case.warnings if not (options.rated and RATING_ADVICE in text)]
    return (*texts, *(case.ac_warnings if options.model == "ac" else ()))
