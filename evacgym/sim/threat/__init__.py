"""The scripted threats, where they do harm, and when they are sighted."""
