"""The steps that formats share on the way from named columns to packed words."""
