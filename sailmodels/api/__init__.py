"""The public classes. They check arguments and hand records from one folder to the next."""
