"""The language of models that `spatial` and `structured` share. It needs no mesh."""
