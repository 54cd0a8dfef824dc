"""Which attribute of a layer holds its features' names."""

import re

from epifield._text import fold
from meshes._gis.features import NAME_ATTRIBUTES, Features
from meshes._sources import DistrictLayer, Layer

_LIKE_A_NAME = re.compile(r"(?!var|nl).*(name|nom).*|adm\d(en|fr|es|pt)")
_WORD = re.compile(r"[^\W\d]{2}")


def name_attribute(features: Features, source: Layer) -> str | None:
    if plain := features.find(*NAME_ATTRIBUTES):
        return plain
    if isinstance(source, DistrictLayer):
        # Of NAME_1 and NAME_2, the finest level, although a code has yet more values.
        variety = {
            attribute: len(set(filter(_WORD.search, features.texts(attribute))))
            for attribute in features.attributes
            if _LIKE_A_NAME.fullmatch(fold(attribute))
        }
        if max(variety.values(), default=0) > len(features) / 2:
            return max(variety, key=lambda attribute: variety[attribute])
    return first_text_attribute(features)


def first_text_attribute(features: Features) -> str | None:
    """Return the attribute that looks most like a name: words that tell the features apart."""

    def variety(attribute: str) -> tuple[int, bool]:
        words = {text for text in features.texts(attribute) if re.search(r"[^\W\d]{2}", text)}
        return len(words), "name" in attribute.lower()

    best = max(features.attributes, key=variety, default=None)
    return best if best and variety(best)[0] > len(features) / 2 else None
