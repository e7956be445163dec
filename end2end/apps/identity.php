<?php
// Shows the identity and forwarding headers as a PHP app reads them.
$isOurs = fn (string $name): bool => preg_match('/^HTTP_X_(AUTH_REQUEST|FORWARDED|REAL)/', $name) === 1;
echo json_encode((object) array_filter(array_filter($_SERVER, $isOurs, ARRAY_FILTER_USE_KEY)));
