"""What every wing needs: options, errors, the runtime, text and linear algebra."""
