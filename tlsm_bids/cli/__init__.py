"""Arguments in, frozen settings out. No science."""
