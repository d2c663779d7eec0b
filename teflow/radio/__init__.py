"""SoapySDR devices: what each driver can do, and streams that survive what it cannot."""
