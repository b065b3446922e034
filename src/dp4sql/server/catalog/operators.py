"""The operators that a catalogue query may use, each with its SQL for the engine."""

from sqlglot import exp

COMPARISONS: dict[type[exp.Expr], str] = {
    exp.EQ: "=",
    exp.NEQ: "<>",
    exp.LT: "<",
    exp.LTE: "<=",
    exp.GT: ">",
    exp.GTE: ">=",
}
BY_SIGN = {
    **{sign: f"({{0}} {sign} {{1}})" for sign in COMPARISONS.values()},
    "~": "regexp_matches({0}, {1}, 's')",
    "~*": "regexp_matches({0}, {1}, 'si')",
    "!~": "(NOT regexp_matches({0}, {1}, 's'))",
    "!~*": "(NOT regexp_matches({0}, {1}, 'si'))",
}
BINARY: dict[type[exp.Expr], str] = {
    **{kind: BY_SIGN[sign] for kind, sign in COMPARISONS.items()},
    exp.RegexpLike: BY_SIGN["~"],
    exp.RegexpILike: BY_SIGN["~*"],
    exp.NullSafeEQ: "({0} IS NOT DISTINCT FROM {1})",
    exp.NullSafeNEQ: "({0} IS DISTINCT FROM {1})",
    exp.Add: "({0} + {1})",
    exp.Sub: "({0} - {1})",
    exp.Mul: "({0} * {1})",
    exp.Div: "({0} / {1})",
    exp.Mod: "({0} % {1})",
    exp.BitwiseAnd: "({0} & {1})",
    exp.BitwiseRightShift: "({0} >> {1})",
    exp.ArrayContainsAll: "list_has_all({0}, {1})",
    exp.ArrayContainedBy: "list_has_all({1}, {0})",
    exp.ArrayOverlaps: "list_has_any({0}, {1})",
}
UNARY: dict[type[exp.Expr], str] = {exp.Paren: "({0})", exp.Not: "(NOT {0})", exp.Neg: "(- {0})"}
