"""The four things that users ask for, each built as a Problem and handed to the driver."""
