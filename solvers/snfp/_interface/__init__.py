"""The request and the reply: fields, validation, errors and the `Solution`."""
