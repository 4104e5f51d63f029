"""The archive of a 3MF file, and the XML parts in it."""

import io
import re
import zipfile
from typing import Any
from urllib.parse import unquote

from uqengine.errors import InputError
from uqengine.resources import require_memory

Element = Any
_TREE_BYTES = 20
"""In memory, for each byte of XML."""


def attributes(element: Element) -> dict[str, str]:
    """Without their namespaces, which differ between the versions of an extension."""
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def part_name(name: str) -> str:
    return unquote(name).replace("\\", "/").strip("/").lower()


class Package:
    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._members = {part_name(member.filename): member for member in self._archive.infolist()}
        size = sum(m.file_size * (_TREE_BYTES if name.endswith(".model") else 1) for name, m in self._members.items())
        require_memory(size, "unpacking it", "export one cell, or check that the file is not damaged")
        self._trees: dict[str, Element] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._members

    def tree(self, name: str) -> Element:
        from lxml import etree

        if name not in self._members:
            raise InputError(f"the file is damaged: its part {name} is missing")
        if name not in self._trees:
            text = self._archive.read(self._members[name])
            declared = re.match(rb"[^>]*encoding=.([\w-]+)", text[:100])
            if b"\0" not in text[:4] and (not declared or declared[1].lower() == b"utf-8"):
                text = text.decode(errors="replace").encode()  # Names may be in a Windows code page all the same.
            parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_blank_text=True)
            self._trees[name] = etree.fromstring(text, parser)
        return self._trees[name]

    @property
    def root(self) -> str:
        """The name of the main model."""
        links = self.tree("_rels/.rels").iter("{*}Relationship") if "_rels/.rels" in self else ()
        targets = (link.get("Target", "") for link in links if link.get("Type", "").endswith("/3dmodel"))
        return part_name(next(targets, "3d/3dmodel.model"))
