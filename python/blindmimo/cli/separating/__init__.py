"""The parts of `blindmimo separate`: gain control, outputs, the table and the report."""
