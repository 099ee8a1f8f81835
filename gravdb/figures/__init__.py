"""Pictures from products. They know nothing of the store."""
