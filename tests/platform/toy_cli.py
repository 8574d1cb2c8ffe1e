"""The `discrim` command with the toy method as the only one installed."""

from discrim_assets.cli import main
from discrim_assets.platform.studies.method import Methods

TOY = {"toy": "tests.platform.toy"}


def only_toy(self, modules=TOY):
    object.__setattr__(self, "modules", modules)


if __name__ == "__main__":
    Methods.__init__ = only_toy
    main()
