"""Options that take several values, separated by commas."""

from collections.abc import Callable
from typing import Any

import click


def comma_list(kind: Any) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    """A callback that splits an option's text and converts each part to the click type `kind`."""

    def split(context: click.Context, option: click.Parameter, text: str | None) -> Any:
        if text is None:
            return None
        return tuple(kind.convert(part.strip(), option, context) for part in text.split(","))

    return split
