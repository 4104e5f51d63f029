"""An MkDocs hook that turns the equations into MathML, which browsers draw without scripts or web fonts."""

import html
import logging
import re

from latex2mathml.converter import convert

# As pymdownx.arithmatex leaves them: \(...\) in a span, or \[...\] in a div.
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
log = logging.getLogger("mkdocs.hooks")


def on_page_content(content, page, **_):
    def as_mathml(match):
        tag, latex = match[1], html.unescape(match[2]).strip()
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if unknown := re.findall(r">(\\[A-Za-z]+)<", mathml):
            log.warning("%s: the equation %s has the unknown command %s", page.file.src_uri, latex, unknown[0])
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return EQUATION.sub(as_mathml, content)
