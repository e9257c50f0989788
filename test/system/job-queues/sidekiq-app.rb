# `sidekiq -r ./sidekiq-app.rb` works; `ruby sidekiq-app.rb FIRST END [DELAY]` enqueues. Both read REDIS_URL.
require 'sidekiq'

$stdout.sync = true
Redis.silence_deprecations = true
Sidekiq.options[:poll_interval_average] = 0.5

class Note
  include Sidekiq::Worker

  def perform(number)
    $stdout.write("done #{number}\n")
  end
end

def enqueue(number, delay)
  Note.set(queue: number.even? ? 'critical' : 'default').perform_in(delay, number)
rescue Redis::BaseError
  sleep 0.1
  retry
end

if $PROGRAM_NAME == __FILE__
  first, last, delay = ARGV.map(&:to_i)
  (first...last).group_by { |number| number % 4 }.values
    .map { |numbers| Thread.new { numbers.each { |number| enqueue(number, delay || 0) } } }
    .each(&:join)
end
