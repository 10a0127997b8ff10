"""Help that lists names from the families' declarations, which are read only if it is shown."""

from typing import Any

from typer.core import TyperCommand


class CommandWithLists(TyperCommand):
    """Fills in `{figures}`, `{exports}` and `{formats}` in the help of its parameters."""

    def format_help(self, *arguments: Any, **options: Any) -> None:
        from rfdb import _families

        lists = {
            "figures": ", ".join(_families.listed_figures()),
            "exports": ", ".join(_families.derived_exports()),
            "formats": ", ".join(_families.file_formats()),
        }
        for parameter in self.params:
            if text := vars(parameter).get("help"):
                for name, listed in lists.items():
                    text = text.replace(f"{{{name}}}", listed)
                vars(parameter)["help"] = text
        super().format_help(*arguments, **options)
