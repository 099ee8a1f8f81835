-- A later version of a grid does not store again the chunks that have not changed.

ALTER TABLE array_chunks ADD COLUMN same_as VARCHAR; -- The product whose chunk at this place has the data, which is then empty here.
