"""Describing what the installed rfdb offers, in a form that can be stored and compared."""

import ast
import dataclasses
import importlib
import inspect
import pkgutil

import typer

import rfdb
from rfdb.archive.bulk import fetch

NOT_CALLED = "value"
_PLAIN_TYPES = (bool, int, float, str, type(None))


def public_modules():
    names = {"rfdb"}
    for root in ("rfdb", "rfdb.cli", "rfdb.jobs", "rfdb.migrations"):
        path = importlib.import_module(root).__path__
        names |= {root, *(found.name for found in pkgutil.walk_packages(path, f"{root}."))}
    run_by_alembic = ("rfdb.migrations.env", "rfdb.migrations.versions.")
    return sorted(
        name for name in names if "._" not in name and not name.startswith(run_by_alembic)
    )


def defined_names(module):
    """The public names that a module defines or lists, without those that it only imports."""
    names = list(vars(module).get("__all__", ()))
    for statement in ast.parse(inspect.getsource(module) or "pass").body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            names.append(statement.name)
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            targets = getattr(statement, "targets", None) or [statement.target]
            nodes = (node for target in targets for node in ast.walk(target))
            names += [node.id for node in nodes if isinstance(node, ast.Name)]
    return sorted({name for name in names if not name.startswith("_")})


def member_names(cls):
    """Methods, properties and fields, also those inherited from other classes of rfdb."""
    own = [base for base in cls.__mro__ if base.__module__.split(".")[0] == rfdb.__name__]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(n for n in names if not n.startswith(("_", "model_config")))


def has_member(cls, name):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    annotated = any(name in inspect.get_annotations(base) for base in cls.__mro__)
    return hasattr(cls, name) or name in fields or annotated


def signature_of(thing):
    """Its arguments as source text, with `...` for a default that is no plain value."""
    thing = getattr(thing, "py_func", thing)
    if not (inspect.isroutine(thing) or inspect.isclass(thing)):
        return NOT_CALLED
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return NOT_CALLED

    def bare(parameter):
        default = parameter.default
        is_shown = default is parameter.empty or type(default) in _PLAIN_TYPES
        return parameter.replace(annotation=parameter.empty, default=default if is_shown else ...)

    return str(inspect.Signature(map(bare, parameters))).replace("Ellipsis", "...")


def python_names():
    found = {}
    for module_name in public_modules():
        module = importlib.import_module(module_name)
        found[module_name] = own = {}
        for name in defined_names(module):
            thing = getattr(module, name)
            own[name] = signature_of(thing)
            if inspect.isclass(thing) and thing.__module__ == module_name:
                for member in member_names(thing):
                    value = getattr(thing, member, None)
                    is_method = inspect.isroutine(value)
                    own[f"{name}.{member}"] = signature_of(value) if is_method else NOT_CALLED
    return found


def commands():
    """By command: its arguments in order, and each flag with its default."""
    from rfdb.cli.main import app

    found = {}

    def visit(words, command):
        found[" ".join(words)] = own = {}
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for position, argument in enumerate(arguments, 1):
            own[f"argument {position}"] = "required" if argument.required else "optional"
        for option in command.params:
            if option not in arguments:
                default = "required" if option.required else str(option.default)
                own |= dict.fromkeys(option.opts + option.secondary_opts, default)
        for name, subcommand in getattr(command, "commands", {}).items():
            visit([*words, name], subcommand)

    visit(["rfdb"], typer.main.get_command(app))
    return found


def view_columns(connection):
    rows = fetch(
        connection,
        """SELECT table_name::text AS view,
                  array_agg(column_name || ' ' || udt_name ORDER BY ordinal_position) AS columns
           FROM information_schema.columns WHERE table_schema = 'public' GROUP BY 1 ORDER BY 1""",
    )
    return {row.view: row.columns for row in rows}


def rows_digest(connection, view, columns):
    """The count and a digest of a view's rows, in the given columns only."""
    names = ", ".join(f'"{column.split()[0]}"' for column in columns)
    ((n_rows, digest),) = fetch(
        connection,
        f"""SELECT count(*), md5(string_agg(row, '' ORDER BY row))
            FROM (SELECT md5(ROW({names})::text) AS row FROM public.{view}) rows""",
    )
    return f"{n_rows} rows, {digest}"
