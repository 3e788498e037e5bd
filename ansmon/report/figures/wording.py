"""How figures and the page write things."""


def sentence(text: str) -> str:
    """A first word that is a key, a path or a symbol keeps its case."""
    plain = text.split(" ")[0].rstrip(":,").isalpha()
    return (text[0].upper() + text[1:] if plain else text).rstrip(".") + "."


def stack_label(stack: str) -> str:
    return "all data" if stack == "all" else stack


def band_label(band_text: str) -> str:
    return f"{band_text.replace('-', '–')} Hz"
