"""The wire format: OpenRTB 2.3 to 2.6 requests, privacy signals, markup and prices."""
