-- A charge's call is just long enough to be compressed, which the writer would have to wait for.
ALTER TABLE calls SET (toast_tuple_target = 8160);
