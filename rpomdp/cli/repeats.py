"""Refusing a flag that is given two values, of which the parser would keep only the last."""

import copy
from typing import Any

from typer.core import TyperCommand, TyperOption


class SingleValued(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # A twin of the command, whose every flag may be repeated, tells all that each was given.
        twin = copy.copy(self)
        twin.params = [copy.copy(parameter) for parameter in self.params]
        single = [p for p in twin.params if isinstance(p, TyperOption) and not p.multiple]
        for option in single:
            option.multiple = True
        given = twin.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            values = given.get(option.name or "")
            if isinstance(values, list) and len(set(values)) > 1:
                if option.secondary_opts:
                    ctx.fail(f"give {option.opts[-1]} or {option.secondary_opts[-1]}, not both")
                listed = " and ".join(map(repr, dict.fromkeys(values)))
                ctx.fail(f"{option.opts[-1]} takes one value, but was given {listed}")
        return super().parse_args(ctx, args)
