"""The asyncio daemon: the broker connection, the journal, HTTP and signals."""
