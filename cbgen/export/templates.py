"""Rendering the Jinja templates of rtl_templates/ and constraints/."""

from functools import cache
from typing import Any

import jinja2


def render(package: str, template: str, **values: Any) -> str:
    """The text of the file `template` in `package`. A name that `values` lacks is an error."""
    return _environment(package).get_template(template).render(**values)


@cache
def _environment(package: str) -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(package, ""),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
