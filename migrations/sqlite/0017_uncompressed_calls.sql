-- Only Postgres needs this one. It is here so that both databases number their migrations alike.
SELECT 1;
