-- A later version of points or a table is stored as its difference from an earlier one.

-- The products that have no table in product_rows, because they share another's.
CREATE TABLE shared_rows (
    hash VARCHAR NOT NULL,
    base VARCHAR NOT NULL -- The product whose table has the other rows.
);

-- The rows by which such a product differs from its base.
CREATE TABLE row_changes (
    hash VARCHAR NOT NULL,
    base_row BIGINT NOT NULL, -- The row of the base, from 0, that is left out or that this one precedes.
    position BIGINT, -- This row's own place in the product, from 0. Null for a row that is left out.
    cells VARCHAR[] -- Its values as text, in the order of the columns.
);
