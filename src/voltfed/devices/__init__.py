"""What stands behind the DERs' inverters. Each kind of device is one module, on `interface.py`."""
