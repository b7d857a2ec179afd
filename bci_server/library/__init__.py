"""What `import bci_server` offers: `functions` on whole recordings, and `classifier` on epochs. Both only convert their
input, and leave the work to the code that the server runs."""
