import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;

/** Takes a token, then pairs of a URL and a body ("" for GET). Java's default client offers h2c with each request. */
public class Request {
  public static void main(String[] args) throws Exception {
    var client = HttpClient.newHttpClient();
    for (int i = 1; i < args.length; i += 2) {
      var request = HttpRequest.newBuilder(URI.create(args[i])).header("Authorization", "Bearer " + args[0]);
      if (!args[i + 1].isEmpty()) request.POST(HttpRequest.BodyPublishers.ofString(args[i + 1]));
      var response = client.send(request.build(), HttpResponse.BodyHandlers.ofString());
      System.out.println(response.body() + " " + response.statusCode());
    }
  }
}
