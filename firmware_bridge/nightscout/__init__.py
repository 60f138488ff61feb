"""Phone apps on the local network: the Nightscout v1 API that they upload to, and polling of their web service."""
