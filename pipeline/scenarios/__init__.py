"""From a case and options to the instances that are solved."""
