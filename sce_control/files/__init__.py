"""Tables in, models and results out, and the bundled cases."""

import lazy_loader

# So that `sce.cases` loads on first use.
__getattr__ = lazy_loader.attach(__name__, ["cases"])[0]
