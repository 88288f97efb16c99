"""Errors, files and arithmetic that every other part uses. Nothing here depends on a converter or a core."""
