"""The fast lane, which reads bid requests and notices and writes their answers in compiled code."""
