"""The fast lane, which reads bid requests and writes responses in compiled code."""
