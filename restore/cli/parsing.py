"""All that we use of the parser under Typer, which is click in some versions and Typer's own copy in others."""

from collections import Counter
from typing import Any

import typer
from typer.core import TyperCommand, TyperOption

#: What every mistake on the command line raises. Typer exports only a subclass.
UsageError = typer.BadParameter.__mro__[1]


class StrictCommand(TyperCommand):
    """Refuses a second value for a flag that takes one, where the parser would drop the first without a word."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(given).items():
            if count > 1 and isinstance(flag, TyperOption) and not (flag.multiple or flag.is_flag):
                ctx.fail(f"{flag.opts[0]} is given {count} times, and takes one value")
        return super().parse_args(ctx, args)
