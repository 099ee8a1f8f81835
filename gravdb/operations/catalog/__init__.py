"""The declarations of all operations, a module per topic. They import nothing heavy."""
