"""Converts the libraries' tree ensembles to the bidder's own JSON.

The files are read here, without the libraries. Their loaders trust a file, so a damaged one could
crash the catalog service, and they would have to be installed on every machine.
"""
