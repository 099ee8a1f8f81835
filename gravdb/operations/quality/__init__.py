"""Quality control. A check only writes findings; `qc apply` acts on them."""
