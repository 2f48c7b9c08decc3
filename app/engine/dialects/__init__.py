"""What single exchanges add to OpenRTB. Each has one module, which fills in a `Dialect`."""
