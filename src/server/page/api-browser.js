// Starts Swagger UI on this coordinator's document.

window.onload = () => {
  window.ui = window.SwaggerUIBundle({
    dom_id: "#swagger-ui",
    url: "openapi.json",
    deepLinking: true,
    // Or it would show the document to an online validator.
    validatorUrl: "none",
  });
};
